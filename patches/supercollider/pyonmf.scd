// Plays pyonmf's notes, shows its score position and cues, and sends it a setting.
// Start pyonmf first:  pyonmf run bridge.yaml
(
var voices = Dictionary.new;
~pyonmf = NetAddr("127.0.0.1", 9001);

SynthDef(\pyonmf, { |freq = 440, amp = 0.1, gate = 1|
    var envelope = EnvGen.kr(Env.adsr(0.005, 1.5, 0.2, 0.3), gate, doneAction: 2);
    Out.ar(0, (SinOscFB.ar(freq, 0.6 * envelope) * envelope * amp).dup)
}).add;

OSCdef(\pyonmfNote, { |message|
    var pitch = message[1], velocity = message[2], key = [message[3], pitch];
    "note % %".format(pitch, velocity).postln;
    voices.removeAt(key) !? (_.release);
    if(velocity > 0 and: { Server.default.serverRunning }) {
        voices[key] = Synth(\pyonmf, [freq: pitch.midicps, amp: 0.3 * (velocity / 127).squared]);
    };
}, '/pyonmf/note', recvPort: 9000);

OSCdef(\pyonmfPosition, { |message| ~quarter = message[1]; ~bar = message[2] },
    '/pyonmf/position', recvPort: 9000);
OSCdef(\pyonmfTempo, { |message| ~tempo = message[1] }, '/pyonmf/tempo', recvPort: 9000);
OSCdef(\pyonmfCue, { |message| message.postln }, '/pyonmf/cue', recvPort: 9000);
OSCdef(\pyonmfValue, { |message| message.postln }, '/pyonmf/value', recvPort: 9000);

~pyonmf.sendMsg('/pyonmf/set', "sensitivity", 0.55);
// To hear it, boot the server too:  s.boot
)
