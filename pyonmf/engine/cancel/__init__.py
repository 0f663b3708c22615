"""Takes the sound of the loudspeakers out of the microphone, given what they play."""
