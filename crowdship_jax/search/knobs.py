# ruff: noqa
# type: ignore
KNOBS = dict(
    crowd=32,
    revisit=0.1,
    joinb=8,
    loosen=10,
    loose=0.45,
    floor=3,
    step=0.03,
    focus=0.4,
    first=0.5,
    fade=1,
    heat=1,
    last=0.06,
    feeunit=1,
    lheat=1,
    sticky=1,
    strings=4,
    length=7,
    impat=0.15,
    exch=0.85,
    bheat=0,
    uns=4,
    eager=0.05,
    hard=0.25,
    blink=0.02,
    breadth=16,
    like=0.9,
    scatter=0.7,
    over=1,
    spread=2,
    clear=0.015,
    far=0.2,
    a=0,
    b=0,
    c=0,
)


def knob(holder, name):
    rules = getattr(holder, "instance", holder).rules
    if "knobs" not in rules:
        return KNOBS[name]
    return rules["knobs"][list(KNOBS).index(name)]
