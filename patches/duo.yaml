# Two microphones, each with its own listener, MIDI channel and OSC prefix.
# Rehearse with: pyonmf run duo.yaml --input-file prelude.ogg
version: 1
audio:
  block: 128
listeners:
  piano:
    channel: 1
    preset: fast
  winds:
    channel: 2
    preset: ensemble
    instruments: [flute, bassoon]
routes:
  keys:
    osc: 127.0.0.1:9000
    from: piano
  bass:
    osc: 127.0.0.1:9000
    prefix: /bass
    from: winds
    instruments: bassoon
  take:
    record: takes/duo.mid
