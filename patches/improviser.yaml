# An improviser that learns what you play. Use headphones, or it will learn from itself.
# The three lowest keys of the piano change the scene.
version: 1
listeners:
  piano:
improvisers:
  partner:
    continuity: 0.75
    memory: 2000
    # midi_file: prelude.mid     # begin with this in its memory
routes:
  sound:
    synth: keys
    from: partner
  patch:
    osc: 127.0.0.1:9000
    from: [piano, partner]
  take:
    record: takes/improvisation.mid
    from: [piano, partner]
scenes:
  answer:
    trigger: A0
    set:
      partner: {mode: answer, pause_s: 0.8}
  together:
    trigger: Bb0
    set:
      partner: {mode: along}
  solo:
    trigger: B0
    set:
      partner: {mode: listen}
control:
  port: 9001
