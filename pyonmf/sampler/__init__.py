"""Playing recorded sound: a general sample voice, and SoundFonts on it."""
