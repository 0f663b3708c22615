"""From samples to spectra: resampling, transforms, level and tuning."""
