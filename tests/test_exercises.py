"""The code in the notebooks' folded answers gives the output that they show."""

import doctest
import json
import re

from helpers import ROOT

import ldv


def test_the_tutorials_answers_hold():
    cells = json.loads((ROOT / "notebooks" / "00_tutorial.ipynb").read_bytes())["cells"]
    text = "".join(line for cell in cells for line in cell["source"])
    answers = re.findall(r"<details>.*?```pycon\n(.*?)```\s*</details>", text, re.DOTALL)
    assert len(answers) == text.count("<details>") > 0
    example = doctest.DocTestParser().get_doctest("\n".join(answers), {"ldv": ldv}, "", None, 0)
    assert not doctest.DocTestRunner().run(example).failed
