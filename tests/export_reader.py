"""A decoder that knows nothing but an export's files and `docs/hardware.md`, in plain Python."""

import json


def saturated(value, limit):
    return max(-limit, min(value, limit))


class Export:
    def __init__(self, folder):
        self.folder, self.description = folder, json.loads((folder / "decoder.json").read_text())

    def read(self, name):
        entry = self.description["files"][f"{name}.mem"]
        words = [int(word, 16) for word in (self.folder / f"{name}.mem").read_text().split()]
        half = 1 << entry["bits"] - 1
        return [(word ^ half) - half for word in words] if entry["signed"] else words

    def rows(self, name):
        values, width = self.read(name), self.description["files"][f"{name}.mem"]["shape"][1]
        return [values[at : at + width] for at in range(0, len(values), width)]

    def matrix(self, name):
        entries = list(zip(self.read(f"{name}_variable"), self.read(f"{name}_pauli"), strict=True))
        start = self.read(f"{name}_start")
        return [entries[a:b] for a, b in zip(start, start[1:], strict=False)]

    def flips(self, decision, name="observable"):
        algorithm, rows = self.description["algorithm"], self.matrix(name)
        if algorithm == "bp2":
            return [sum(decision[n] for n, _ in row) % 2 for row in rows]
        return [sum(decision[n] not in (0, pauli) for n, pauli in row) % 2 for row in rows]

    def schedule(self):
        """Each iteration's row, the turn of its colours, and whether it starts a leg."""
        *first, last = self.description["legs"]
        for leg, length in enumerate(first):
            yield from ((sum(first[:leg]) + age, 0, age == 0) for age in range(length))
        for turn in range(self.description["deadline"]):
            yield from ((sum(first) + age, turn, age == 0) for age in range(last))

    def iterations(self, syndrome):
        about, checks, kind, colour = (
            self.description,
            self.matrix("check"),
            self.read("kind"),
            self.read("colour"),
        )
        limit, top = 2 ** about["message_bits"] - 1, 2 ** about["belief_bits"] - 1
        one, priors = 2 ** (about["weight_bits"] - 1), self.rows("prior")
        names = "check_scale", "offset", "prior_shift", "gain", "memory", "dither"
        tables, beliefs, sent = [self.rows(name) for name in names], None, None

        def times(value, fraction):
            return (value * fraction + one // 2) // one

        def shown(belief, pauli):
            if len(belief) == 1:
                return belief[0]
            others = [x for own, x in enumerate(belief, 1) if own != pauli]
            return saturated(min(others) - min(belief[pauli - 1], 0), top)

        for _, (row, turn, starts) in zip(range(about["deadline"]), self.schedule(), strict=False):
            [scale], [offset], shift, gain, memory, dither = (table[row] for table in tables)
            prior = [
                [saturated(x + shift[kind[n]], top) for x in own] for n, own in enumerate(priors)
            ]
            beliefs = beliefs or prior
            sent = [[0] * len(check) for check in checks] if starts else sent
            totals, to_checks = [[0] * len(own) for own in prior], []
            for m, check in enumerate(checks):
                heard = [shown((prior if starts else beliefs)[n], pauli) for n, pauli in check]
                heard = [saturated(x - old, limit) for x, old in zip(heard, sent[m], strict=True)]
                to_checks += heard
                for k, (n, pauli) in enumerate(check):
                    others = heard[:k] + heard[k + 1 :]
                    size = min(
                        times(max(min(map(abs, others), default=limit) - offset, 0), scale), limit
                    )
                    sent[m][k] = size * (-1) ** (syndrome[m] + sum(x < 0 for x in others))
                    for plane in range(len(totals[n])):
                        totals[n][plane] += sent[m][k] * (len(totals[n]) == 1 or plane + 1 != pauli)
            old, beliefs = beliefs, []
            for n, own in enumerate(prior):
                strength = memory[kind[n]] + dither[(colour[n] + turn) % len(dither)]
                strength = max(-one, min(strength, one - 1))
                terms = zip(own, old[n], totals[n], strict=True)
                raw = [
                    p + times(b - p, strength) + times(total, gain[kind[n]])
                    for p, b, total in terms
                ]
                beliefs.append([saturated(x, top) for x in raw])
            decision = [own.index(min(own)) + 1 if min(own) < 0 else 0 for own in beliefs]
            solved = self.flips(decision, "check") == syndrome
            yield {
                "to_checks": to_checks,
                "to_variables": [x for check in sent for x in check],
                "beliefs": [x for own in beliefs for x in own],
                "decision": decision,
                "solved": solved,
            }
            if solved:
                return
