"""The monitor's keys, as commands."""

from pyonmf.stage.view import View

Words = tuple[str, *tuple[object, ...]]
_PLAIN: dict[str, Words] = {
    "m": ("mute", "toggle"),
    "p": ("panic",),
    "n": ("cue/next",),
    "b": ("cue/back",),
    " ": ("accompany/start",),
    "r": ("reload",),
    "k": ("keep",),
}
_SCENE_STEPS = {"left": -1, "right": 1}
_SENSITIVITY_STEPS = {"+": 0.05, "=": 0.05, "up": 0.05, "-": -0.05, "down": -0.05}


def commands(key: str, seen: View) -> list[Words]:
    """What a key asks for: nothing, if it has no meaning."""
    if step := _SENSITIVITY_STEPS.get(key):
        return [
            ("set", name, "sensitivity", round(min(max(now + step, 0), 1), 6))
            for name, now in seen.sensitivities.items()
        ]
    index = int(key) - 1 if key in set("123456789") else -1
    if key in _SCENE_STEPS and seen.status["scene"]:
        index = seen.scenes.index(str(seen.status["scene"])) + _SCENE_STEPS[key]
    if 0 <= index < len(seen.scenes):
        return [("scene", seen.scenes[index])]
    return [_PLAIN[key]] if key in _PLAIN else []


def legend(seen: View) -> list[str]:
    """The keys that have a use in this performance."""
    entries = ["m mute", "p panic"]
    if len(seen.scenes) > 1:
        entries.append(f"1-{min(len(seen.scenes), 9)} scene")
    if seen.status.get("next_cue") or seen.status.get("last_cue"):
        entries += ["n next cue", "b back"]
    if "accompanist" in seen.status:
        entries.append("space begins")
    if seen.sensitivities:
        entries.append("+/- sensitivity")
    return [*entries, "r reload", "k keep", "Ctrl-C ends"]
