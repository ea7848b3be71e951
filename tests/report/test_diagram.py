import itertools
import json
import random

import pytest

from epizoo.report.diagram import flow_diagram


def overlap(a, b):
    return a.left < b.right and b.left < a.right and abs(a.y - b.y) < 14


@pytest.mark.parametrize("seed", range(20))
def test_any_model_has_every_flow_drawn_and_no_label_on_another(source_of, seed):
    chance = random.Random(seed)
    names = [f"C{'x' * chance.randrange(8)}{i}" for i in range(chance.randint(2, 7))]
    flows = {}
    for i in range(chance.randint(1, 14)):
        source, target = chance.sample(names, 2)
        forms = [
            {"to": target, "amount": 1},
            {"from": source, "rate": 1},
            {"from": source, "to": target, "rate": 1},
        ]
        flows[f"f{'x' * chance.randrange(25)}{i}"] = chance.choices(forms, [1, 1, 3])[0]
    text = f"compartments: {json.dumps({name: [] for name in names})}\nflows: {json.dumps(flows)}\n"
    rows = flow_diagram(source_of(text).definition).rows

    assert sorted(box.name for row in rows for box in row.boxes) == sorted(names)
    assert sorted(label.text for row in rows for label in row.labels) == sorted(flows)
    for row in rows:
        left, top, width, height = row.view
        assert not any(overlap(a, b) for a, b in itertools.combinations(row.labels, 2))
        assert all(left < a.left < a.right < left + width and top < a.y < top + height for a in row.labels)
