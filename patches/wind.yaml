# For a wind player or a singer: it answers you, or plays along, with your own sound.
# Play a phrase and stop for a second. It learns as you go, and cancels its own loudspeakers.
# With a recording: pyonmf run wind.yaml --input-file take.wav
version: 1
listeners:
  player:
    preset: solo            # winds and bowed strings. A singer uses: voice
improvisers:
  partner:
    mode: answer            # or accompany, for a second voice while you play
    pause_s: 1              # of silence, before it answers
    answer_phrases: 1       # as long as your last phrase,
    answer_s: 10            # but no longer than this
    continuity: 0.8         # 1 quotes whole phrases; 0 jumps wherever it can
    # corpus: last-night.wav    # to play with an earlier concert, or with someone else
    memories:
      tonight: takes/wind.mid   # /pyonmf/save tonight keeps the notes, and their sound beside them
    midi_file: tonight      # begin with that memory, once it has been saved
routes:
  sound:
    synth: own
    from: partner
    gain: 1                 # as loud as the microphone heard you; up to 4
  duet:
    record: takes/wind-duet.wav
    of: mix
control:
  port: 9001
