"""Other ways to write the same credentials. The real servers decide which of them count."""

import random

from tests.codecs.digest.credentials import header, written

_DECOY = "0" * 32


def _without(parameters, *names):
    return {name: value for name, value in parameters.items() if name not in names}


def _last(text):
    """The response comes last, written as `text`."""

    def spell(p):
        response = p["response"]
        forms = {"r": response, "upper": response.upper(), "head": response[:9], "tail": response[9:]}
        return header(_without(p, "response")) + text.format(decoy=_DECOY, **forms)

    return spell


def _hidden(before, after):
    """The response and the qop stand between texts that some parsers take for quotes."""

    def spell(p):
        inner = ", ".join(written({name: p[name] for name in ("qop", "response") if name in p}))
        return header(_without(p, "qop", "response")) + before + inner.replace('"', "") + after

    return spell


def _count_in_nonce(p):
    nonce = ":".join(p[name] for name in ("nonce", "nc", "cnonce", "qop") if name in p)
    return header(_without(p, "nc", "cnonce", "qop") | {"nonce": nonce})


# Each gives a header's value. `\r\n{name}:` in it starts another header of the same name.
VALUES = {
    "unchanged": header,
    "scheme in another case": lambda p: header(p).replace("Digest", "dIGEST"),
    "tab after the scheme": lambda p: header(p).replace(" ", "\t", 1),
    "comma after the scheme": lambda p: header(p).replace(" ", ",", 1),
    "vertical tab after the scheme": lambda p: header(p).replace(" ", "\v", 1),
    "names in upper case": lambda p: header({name.upper(): value for name, value in p.items()}),
    "spaces around equals": lambda p: "Digest " + " , ".join(w.replace("=", " \t= ", 1) for w in written(p)),
    "no spaces": lambda p: "Digest " + ",".join(written(p)),
    "no commas": lambda p: "Digest " + " ".join(written(p)),
    "no quotes": lambda p: header(p).replace('"', ""),
    "all quoted": lambda p: "Digest " + ", ".join(f'{name}="{value}"' for name, value in p.items()),
    "reversed": lambda p: header(dict(reversed(p.items()))),
    "folded": lambda p: header(p).replace(" ", "\r\n\t"),
    "empty elements": lambda p: header(p).replace(", ", ",, ") + ",",
    "unknown parameter": lambda p: header(p | {"padding": "x" * 2000}),
    "another user name": lambda p: header(p | {"username": "alice@example.test"}),
    "empty nonce first": lambda p: header({"NONCE": ""} | p),
    "empty qop first": lambda p: header({"QOP": ""} | p),
    "empty qop last": lambda p: header(p | {"QOP": ""}),
    "no qop": lambda p: header(_without(p, "qop")),
    "no nc": lambda p: header(_without(p, "nc")),
    "no cnonce": lambda p: header(_without(p, "cnonce")),
    "nc and cnonce added": lambda p: header({"nc": "00000007", "cnonce": "x"} | p),
    "qop added and emptied": lambda p: header(
        {"QOP": "auth", "nc": "00000007", "cnonce": "x", "qop": ""} | p
    ),
    "qop added after a bare word": lambda p: header(p) + ", word, qop=auth",
    "qop added after an empty element": lambda p: header(p) + ",,qop=auth",
    "count moved into the nonce": _count_in_nonce,
    "escape in the response": _last(', response="{head}\\{tail}"'),
    "response in upper case": _last(', response="{upper}"'),
    "response with a tail": _last(', response="{r}00"'),
    "response with a space": _last(', response=" {r}"'),
    "response left open": _last(', response="{r}'),
    "response left open after an escape": _last(', x="\\"", response="{r}'),
    "text after the response": _last(', response="{r}"text'),
    "word after the response": _last(", response={r} text"),
    "null after the response": _last(', response="{r}\0"'),
    "decoy first": _last(', response="{decoy}", response="{r}"'),
    "decoy last": _last(', response="{r}", response="{decoy}"'),
    "decoy in quotes": _last(', response="{r}", x=", response={decoy}"'),
    "empty response first": _last(', response="", response="{r}"'),
    "many decoys": lambda p: header(p).replace(
        " ", " " + "".join(f"response={n:032}, " for n in range(20)), 1
    ),
    "response in a second header": _last('\r\n{{name}}: response="{r}"'),
    "quotes across two headers": _last(', x="\r\n{{name}}: ", response="{r}"'),
    "decoy header first": lambda p: (
        header(p | {"realm": "x", "response": _DECOY}) + "\r\n{name}: " + header(p)
    ),
    "decoy header last": lambda p: header(p) + "\r\n{name}: " + header({"realm": "x", "RESPONSE": _DECOY}),
    "the header twice": lambda p: header(p) + "\r\n{name}: " + header(p),
    "Basic first": lambda p: "Basic eDp5\r\n{name}: " + header(p),
    "Basic last": lambda p: header(p) + "\r\n{name}: Basic eDp5",
    "hidden by an escaped quote": _hidden(', x="\\", ', ', y=\\""'),
    "shown by an escaped quote": _hidden(', x="\\", y=", ', ', z="'),
    "hidden by quotes in a word": _hidden(', x=a", ', ', y=b"'),
    "hidden by quotes after a value": _hidden(', x=1 y=", ', ', z=a"'),
    "hidden by quotes after a vertical tab": _hidden(', x=\v", ', ', z=a"'),
    "shown by a name with a space": _hidden(', a b=", x=", ', ", y=1"),
}

FIELDS = {
    "field name in upper case": lambda name, value: f"{name.upper()}: {value}",
    "no space after the colon": lambda name, value: f"{name}:{value}",
    "space before the colon": lambda name, value: f"{name} \t: {value}",
    "folded after the colon": lambda name, value: f"{name}:\r\n {value}",
    "blanks at the end": lambda name, value: f"{name}: {value} \t",
    "after a bare line feed": lambda name, value: f"Subject: x\n{name}: {value}",
    "after a bare carriage return": lambda name, value: f"Subject: x\r{name}: {value}",
    "after a null": lambda name, value: f"Subject: \0\r\n{name}: {value}",
    "after a blank fold": lambda name, value: f"Subject: x\r\n \r\n{name}: {value}",
}

_NOISE = [" ", "\t", ",", '"', "\\", '\\"', "=", "\r\n ", "x", ", x=", ', x="', ";", "'", "\xa0"]


def _noisy(seed):
    def spell(p):
        chance = random.Random(seed)
        pieces = [piece for item in written(p) for piece in (*item.partition("="), ", ")][:-1]
        for _ in range(chance.randint(1, 3)):
            # Between two parameters, noise is most likely to leave the credentials valid.
            place = chance.choice([chance.randrange(len(pieces)), 4 * chance.randrange(len(p)) - 1])
            pieces[place] = "".join(chance.choices(_NOISE, k=chance.randint(1, 3))) + pieces[place]
        return "Digest " + "".join(pieces)

    return spell


def spellings(name, noisy=0):
    """By description, functions from parameters to header lines. `noisy` more are generated."""
    values = VALUES | {f"noise {seed}": _noisy(seed) for seed in range(noisy)}
    found = {
        what: lambda p, spell=spell: f"{name}: " + spell(p).replace("{name}", name)
        for what, spell in values.items()
    }
    return found | {what: lambda p, spell=spell: spell(name, header(p)) for what, spell in FIELDS.items()}
