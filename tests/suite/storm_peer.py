"""Compares lindemann with Storm on random JANI models; see docs/testing.md.

Usage: storm_peer.py LINDEMANN FIRST_SEED COUNT

Models are drawn until Storm has taken COUNT of them. Each is built by both tools. Storm
then writes it as DRN and as UMB, and both tools read those.
A chain of lindemann reaches this script as a DRN export that Storm loads, so that is tested
too. Labels spell out every variable and location, and so tell which states correspond.
"""

import json
import math
import random
import subprocess
import sys
import tarfile
import tempfile
from collections import Counter
from pathlib import Path

import stormpy
import stormpy.io

ACTIONS = ["a", "b", "c"]
RELATIONS = ["<", "≤", "=", "≠", "≥", ">"]


def binary(op, left, right):
    return {"op": op, "left": left, "right": right}


def unary(op, operand):
    return {"op": op, "exp": operand}


def bounded(name, low, high, start):
    kind = {"kind": "bounded", "base": "int", "lower-bound": low, "upper-bound": high}
    return {"name": name, "type": kind, "initial-value": start}


def transient(name, kind, start):
    return {"name": name, "type": kind, "transient": True, "initial-value": start}


class Expressions:
    """Random expressions whose values are exact in doubles, so that both tools must agree."""

    def __init__(self, rng, integers):
        self.rng = rng
        self.integers = integers

    def choice(self, kind, depth):
        condition = self.truth(depth - 1)
        return {
            "op": "ite",
            "if": condition,
            "then": kind(depth - 1),
            "else": kind(depth - 1),
        }

    def integer(self, depth=2):
        rng = self.rng
        if depth <= 0:
            return rng.choice([*self.integers, *self.integers, "K", rng.randint(-2, 3)])
        below = depth - 1
        match rng.randrange(8):
            case 0 | 1:
                op = rng.choice(["+", "-", "*", "min", "max"])
                return binary(op, self.integer(below), self.integer(below))
            case 2:
                # Storm's `trc` rounds away from 0, and its `sgn` of a negative number is 0.
                op = rng.choice(["floor", "ceil", "sgn"])
                operand = self.real(below)
                return unary(op, unary("abs", operand) if op == "sgn" else operand)
            case 3:
                return unary("abs", self.integer(below))
            case 4:
                # Storm's remainder of a negative number is negative.
                return binary("%", unary("abs", self.integer(below)), rng.randint(2, 3))
            case 5:
                return self.choice(self.integer, depth)
            case 6:
                arguments = [self.integer(below), self.integer(below)]
                return {"op": "call", "function": "gap", "args": arguments}
        return self.integer(0)

    def real(self, depth=2):
        rng = self.rng
        if depth <= 0:
            return rng.choice([self.integer(0), "half", 0.25, -1.5])
        below = depth - 1
        match rng.randrange(5):
            case 0:
                op = rng.choice(["+", "-", "*", "min", "max"])
                return binary(op, self.real(below), self.real(below))
            case 1:
                return binary("/", self.real(below), rng.choice([2, -4, 0.5]))
            case 2:
                return binary("pow", self.real(below), rng.randint(1, 3))
            case 3:
                return self.choice(self.real, depth)
        return self.integer(below)

    def truth(self, depth=2):
        rng = self.rng
        if depth <= 0:
            return rng.choice(["on", binary(rng.choice(RELATIONS), self.integer(0), 1)])
        below = depth - 1
        match rng.randrange(5):
            case 0 | 1:
                op = rng.choice(["∧", "∨", "∨", "⇒", "=", "≠"])
                return binary(op, self.truth(below), self.truth(below))
            case 2:
                return unary("¬", self.truth(below))
            case 3:
                return self.choice(self.truth, depth)
        return binary(rng.choice(RELATIONS), self.real(below), self.real(below))

    def within(self, low, high):
        return binary("max", low, binary("min", high, self.integer()))

    def positive(self):
        size = binary("+", binary("min", unary("abs", self.real(1)), 4), 0.1)
        inexact = [binary("/", size, 3), binary("log", binary("+", size, 1), 2)]
        return self.rng.choice([size, size, 2, *inexact])


class Model:
    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        self.count = rng.choice([1, 1, 2, 2, 3])
        self.has_vectors = self.count > 1 or rng.random() < 0.5
        self.has_indices = rng.random() < 0.4
        self.transients = [transient("goal", "bool", False)]
        # Storm gives a wrong weight to what a synchronised step earns without an assignment.
        default_cost = rng.choice([0, 0, 0.5]) if self.count == 1 else 0
        self.transients.append(transient("cost", "real", default_cost))
        self.automata = [self.automaton(index) for index in range(self.count)]

    def label(self, name, value):
        if all(own["name"] != name for own in self.transients):
            self.transients.append(transient(name, "bool", False))
        return {"ref": name, "value": value}

    def location(self, index, number, expressions):
        values = [self.label(f"at{index}_{number}", True)]
        values += [self.label(f"v{index}", binary("=", "v", 1))]
        if index == 0:
            values += [self.label(f"g{k + 1}", binary("=", "g", k)) for k in (-1, 0)]
            values += [self.label("is_on", "on")]
            if self.rng.random() < 0.8:
                values.append({"ref": "goal", "value": expressions.truth()})
            if self.rng.random() < 0.6:
                values.append({"ref": "cost", "value": expressions.positive()})
        return {"name": f"l{number}", "transient-values": values}

    def assignments(self, expressions, may_share, may_earn):
        rng = self.rng
        options = [("v", lambda: expressions.within(0, 1))]
        if may_share:
            options += [
                ("g", lambda: expressions.within(-1, 1)),
                ("on", expressions.truth),
            ]
        assignments = []
        for index in [-1, 0, 2] if self.has_indices else [0]:
            for name, value in options:
                if rng.random() < (0.3 if self.has_indices else 0.6):
                    assignments.append({"ref": name, "value": value(), "index": index})
        if may_earn and rng.random() < 0.4:
            assignments.append({"ref": "cost", "value": expressions.positive()})
        rng.shuffle(assignments)
        # Storm refuses some assignments that are not in the order of their indices.
        return sorted(assignments, key=lambda own: own.get("index", 0))

    def edge(self, index, locations, expressions):
        rng = self.rng
        edge = {
            "location": rng.choice(locations),
            "rate": {"exp": expressions.positive()},
        }
        if rng.random() < 0.5:
            edge["action"] = rng.choice(ACTIONS)
        if rng.random() < 0.6:
            edge["guard"] = {"exp": expressions.truth()}
        is_alone = "action" not in edge or self.count == 1
        share = {"op": "ite", "if": expressions.truth(0), "then": 0.125, "else": 1}
        shares = rng.choice([[1], [1], [0.3, 0.7], [share, binary("-", 1, share)]])
        edge["destinations"] = [
            {
                "location": rng.choice(locations),
                "probability": {"exp": probability},
                "assignments": self.assignments(
                    expressions, is_alone or index == 0, is_alone
                ),
            }
            for probability in shares
        ]
        return edge

    def automaton(self, index):
        rng = self.rng
        expressions = Expressions(rng, ["g", "v"])
        numbers = range(rng.choice([1, 2] if self.count > 1 else [1, 2, 3]))
        locations = [f"l{number}" for number in numbers]
        variable = bounded("v", 0, 1, rng.randint(0, 1))
        automaton = {
            "name": f"A{index}",
            "variables": [variable],
            "locations": [
                self.location(index, number, expressions) for number in numbers
            ],
            "initial-locations": [rng.choice(locations)],
            "edges": [
                self.edge(index, locations, expressions)
                for _ in range(rng.randint(2, 4))
            ],
        }
        if rng.random() < 0.1:
            del variable["initial-value"]
            restriction = rng.choice([True, binary("≥", "v", 1)])
            automaton["restrict-initial"] = {"exp": restriction}
        return automaton

    def system(self):
        rng = self.rng
        system = {"elements": [{"automaton": own["name"]} for own in self.automata]}
        if self.has_vectors:
            system["syncs"] = []
            for _ in range(rng.randint(1, 5)):
                entries = [
                    rng.choice([*ACTIONS, None, None]) for _ in range(self.count)
                ]
                entries[rng.randrange(self.count)] = rng.choice(ACTIONS)
                system["syncs"].append(
                    {"synchronise": entries, "result": rng.choice(ACTIONS)}
                )
        return system

    def property(self, name):
        rng = self.rng
        expressions = Expressions(rng, ["g"])
        accumulate = rng.choice([["time"], ["steps"], ["steps", "time"]])
        # Storm takes the amount 1 until a goal for the time, whatever is to be accumulated.
        amounts = ["cost", binary("+", "cost", 1), 2] if self.count == 1 else ["cost"]
        amount = rng.choice(amounts)
        # On a step, Storm reads a variable before the assignments, and JANI after them.
        if accumulate == ["time"] and rng.random() < 0.5:
            amount = binary("+", "g", 2)
        bounds = rng.choice([{"upper": 0.5}, {"lower": 0.25, "upper": 0.75}])
        until = binary("U", expressions.truth(1), "goal")
        values = rng.choice(
            [
                unary("Pmin", until),
                unary("Pmax", until | {"time-bounds": bounds}),
                unary("Smin", "goal"),
                unary("Smax", rng.choice(amounts)),
                unary("Smin", amount) | {"accumulate": accumulate},
                unary("Emin", amount) | {"accumulate": accumulate, "time-instant": 0.5},
                unary("Emax", amount) | {"accumulate": accumulate, "reach": "goal"},
            ]
        )
        states = {"op": "initial"}
        formula = {"op": "filter", "fun": "max", "values": values, "states": states}
        return {"name": name, "expression": formula}

    def json(self):
        parameters = [{"name": "p", "type": "int"}, {"name": "q", "type": "int"}]
        gap = {"name": "gap", "type": "int", "parameters": parameters}
        variables = [bounded("g", -1, 1, self.rng.randint(-1, 1))]
        variables.append({"name": "on", "type": "bool", "initial-value": True})
        return {
            "jani-version": 1,
            "name": "random",
            "type": "ctmc",
            "features": ["derived-operators", "functions"],
            "actions": [{"name": name} for name in ACTIONS],
            "constants": [
                {"name": "K", "type": "int", "value": 2},
                {"name": "half", "type": "real", "value": binary("/", 1, "K")},
            ],
            "functions": [gap | {"body": binary("-", "p", "q")}],
            "variables": variables + self.transients,
            "automata": self.automata,
            "system": self.system(),
            "properties": [self.property("p")],
        }


class Difference(Exception):
    pass


def require_close(what, ours, theirs, tolerance):
    if not math.isclose(ours, theirs, rel_tol=tolerance, abs_tol=tolerance / 100):
        raise Difference(f"{what}: {ours} here, {theirs} in Storm")


def numbers_of(chain):
    """The rates and rewards of a chain of Storm, for each state under its set of labels."""
    states = range(chain.nr_states)
    names = [frozenset(chain.labeling.get_labels_of_state(state)) for state in states]
    table = {name: Counter() for name in names}
    if len(table) != len(names):
        raise Difference("two states have the same labels")
    for state, name in enumerate(names):
        for entry in chain.transition_matrix.get_row(state):
            table[name][names[entry.column]] += entry.value
        # Storm pays no reward in a deadlock.
        if "deadlock" not in name:
            for structure, rewards in chain.reward_models.items():
                if rewards.has_state_rewards:
                    table[name][structure, "state"] = rewards.get_state_reward(state)
                if rewards.has_state_action_rewards:
                    table[name][structure, "step"] = rewards.get_state_action_reward(
                        state
                    )
    return table


def lindemann(*arguments):
    command = [sys.argv[1], *map(str, arguments), "--threads", "1"]
    run = subprocess.run(command, capture_output=True, text=True, check=False)
    if run.returncode != 0:
        raise Difference(f"exit code {run.returncode}: {run.stderr}")
    return run.stdout


def compare_chains(path, chain):
    export = path.with_name("ours.drn")
    lindemann("export", path, "--to", export)
    ours = numbers_of(stormpy.build_model_from_drn(export))
    theirs = numbers_of(chain)
    if ours.keys() != theirs.keys():
        raise Difference(
            f"{path.name}: only one tool has {set(min(ours.keys() ^ theirs.keys()))}"
        )
    for state, numbers in ours.items():
        for key in numbers.keys() | theirs[state].keys():
            what = f"{path.name}: {key} of {set(state)}"
            require_close(what, numbers[key], theirs[state][key], 1e-9)


def compare_value(path, model, properties):
    """Storm iterates to a relative 1e-6 with no guarantee, so this only finds other readings."""
    chain = stormpy.build_model(model, properties)
    result = stormpy.model_checking(chain, properties[0].get_raw_formula())
    theirs = max(result[state] for state in chain.initial_states)
    answer = json.loads(lindemann("check", path, "--json"))
    require_close(answer["property"], float(answer["lower"]), theirs, 1e-3)


def parse(path, content):
    path.write_text(json.dumps(content, ensure_ascii=False), encoding="utf-8")
    model, properties = stormpy.parse_jani_model(path)
    model = model.substitute_constants()
    model.substitute_functions()
    return model, properties


def compare(seed, folder, tally):
    path = folder / "model.jani"
    content = Model(seed).json()
    # Storm would make a further reward structure of the expression in the property.
    chain = stormpy.build_model(parse(path, content | {"properties": []})[0])
    tally["states"] += chain.nr_states
    compare_chains(path, chain)

    drn = folder / "storm.drn"
    stormpy.io.export_to_drn(chain, drn)
    if compression := ["", "gz", "xz"][seed % 3]:
        packed = folder / f"storm.drn.{compression}"
        with tarfile.open(packed, f"w:{compression}") as archive:
            archive.add(drn, drn.name)
        drn = packed
    compare_chains(drn, stormpy.build_model_from_drn(drn))
    umb = folder / "storm.umb"
    stormpy.io.export_to_umb(chain, umb)
    compare_chains(umb, stormpy.build_model_from_umb(umb))

    if not chain.labeling.get_states("deadlock").get_number_of_set_bits():
        compare_value(path, *parse(path, content))
        tally["values"] += 1


def main():
    first, count = int(sys.argv[2]), int(sys.argv[3])
    tally = Counter(alike=0, differences=0)
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(first, first + 2 * count):
            if tally["alike"] + tally["differences"] == count:
                break
            try:
                compare(seed, Path(folder), tally)
                tally["alike"] += 1
            except Difference as difference:
                tally["differences"] += 1
                print(f"seed {seed}: {difference}", flush=True)
            except (RuntimeError, stormpy.exceptions.StormError) as refusal:
                tally[f"refused by Storm: {str(refusal)[:40]}"] += 1
    print(dict(tally))
    sys.exit(0 if tally["alike"] == count else 1)


if __name__ == "__main__":
    main()
