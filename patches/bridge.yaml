# Notes and control for the Max, Pd and SuperCollider patches beside this file.
#   pyonmf run bridge.yaml                            with a microphone
#   pyonmf run bridge.yaml --input-file prelude.ogg   without one
version: 1
listeners:
  piano:
    preset: balanced
    sensitivity: 0.5
    # dictionary: my-piano.npz   # from: pyonmf learn --live -o my-piano.npz
routes:
  patch:
    osc: 127.0.0.1:9000
    send: [chord, level, heartbeat, activations]
control:
  port: 9001
