# Follows a score and fires cues.
#   pyonmf run cues.yaml --input-file prelude.ogg
version: 1
listeners:
  piano:
routes:
  patch:
    osc: 127.0.0.1:9000
    send: [activations]
  halo:
    synth: pad
    highest_key: E4
    transpose: -12
  sparkle:
    synth: bells
    lowest_key: C5
    transpose: 12
    gain: 0.5
scenes:
  dry:
    routes: [patch]
  warm:
    routes: [patch, halo]
  bright:
    routes: [patch, halo, sparkle]
score:
  file: prelude.mid
  bars: printed
  labels:
    return: {bar: 4}
  cues:
    - {bar: 2, scene: warm}
    - {bar: 3, beat: 3, name: lights, osc: [/lights/fade, 0.8, amber]}
    - {label: return, after_beats: 1, scene: bright}
    - {bar: 4, beat: 4, delay_beats: 2, name: blackout, osc: [/lights/fade, 0.0, amber]}
control:
  port: 9001
