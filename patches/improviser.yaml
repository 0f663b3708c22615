# A partner that accompanies you, and another that answers in your pauses.
# Its own synth is cancelled from the microphone. For sound made elsewhere, see docs/speakers.md.
# A major seventh from F#6, G6 or G#6, struck firmly, changes the scene.
version: 1
listeners:
  piano:
improvisers:
  partner:
    mode: accompany
    harmony: 0.8            # 0 goes its own way, 1 follows you closely
    pulse: 0.8
    energy: 0.8
    register: avoid         # or share
    corpus: prelude.mid     # so that it can play from your first note: files or folders
    memories:
      tonight: takes/memory.mid   # for /pyonmf/save tonight, and /pyonmf/load tonight
    midi_file: tonight      # begin with that memory, once it has been saved
  reply:
    mode: answer
    pause_s: 1
    answer_phrases: 1       # as long as your last phrase,
    answer_s: 6             # but no longer than this
routes:
  sound:
    synth: keys
    from: [partner, reply]
  patch:
    osc: 127.0.0.1:9000
    send: [activations]
    from: [piano, partner, reply]
  take:
    record: takes/improvisation.mid
    from: [piano, partner, reply]
scenes:
  accompany:
    trigger: [F#6, F7]
    set:
      partner: {mode: accompany}
      reply: {mode: answer}
  answer:
    trigger: [G6, F#7]
    set:
      partner: {mode: listen}
      reply: {mode: answer}
  solo:
    trigger: [G#6, G7]
    set:
      partner: {mode: listen}
      reply: {mode: listen}
control:
  port: 9001
