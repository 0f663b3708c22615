# A piano that follows a flute. With no microphone: pyonmf run duet.yaml --input-file duet.ogg
# The space bar, the page or /pyonmf/accompany/start begins the introduction; or simply play.
version: 1
listeners:
  flute:
    preset: solo
score:
  file: duet.musicxml
  part: flute
  bars: printed
  # rehearsals: [takes/yesterday.wav]   # it then knows your timing before you play
routes:
  sound:
    synth: keys             # or gm, with a General MIDI SoundFont
    from: score
  take:
    record: takes/duet.mid
    from: [flute, score]
scenes:
  free:
    set:
      score: {follow: 1}
  strict:
    set:
      score: {follow: 0, tempo_bpm: 88}
control:
  port: 9001
