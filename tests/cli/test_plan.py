"""`--plan FILE`."""

import json

import pytest

import replay
from tests.support import searches

PLAN = """\ufeff[import]
store = "store"
map = ["ranker=side"]

[compare]
control = "trunk"
ends = 2024-03-11
at-least = "clicks=-50%"
lift = 1
no-anytime = true
exit-code = true
"""


def test_a_plan_is_the_same_as_its_flags_and_a_flag_goes_first(cli, save):
    searches(lift=0.6, arms=("trunk", "dense")).rename({"ranker": "side"}).write_csv("log.csv")
    plan = save(PLAN.replace("\n", "\r\n"), "plan.toml")
    assert cli("import", "log.csv", "--plan", plan).status == 0
    flags = "--control trunk --ends 2024-03-11 --at-least clicks=-50% --lift 1 --no-anytime"
    planned = cli("compare", "store", "--plan", plan, "--format=json")
    assert planned == cli("compare", "store", *flags.split(), "--exit-code", "--format=json")
    assert replay.compare("store", plan=plan).summary == json.loads(planned.out)
    assert cli("compare", "store", "--control=dense", "--plan", plan).status == 13
    assert replay.compare("store", plan=plan, anytime=True).summary["settings"]["anytime"]
    assert replay.import_log("log.csv", "again", plan=plan).store.name == "again"


@pytest.mark.parametrize(
    ("plan", "named"),
    [
        ('[compare]\ncontorl = "a"', ["contorl", "'control'"]),
        ('[compare]\nat_most = "a=1%"', ["at_most", "'at-most'"]),
        ('[import]\ncontrol = "a"', ["control", "[compare]"]),
        ('control = "a"', ["control", "[compare]"]),
        ("[compair]", ["compair", "'compare'"]),
        ("[compare]\ncontrol = 0", ["control", "quotes"]),
        ('[compare]\nanytime = "no"', ["anytime", "true or false"]),
        ("[compare]\nends = 20260215", ["ends", "date"]),
        ("[compare]\nat-most = [0.1]", ["at-most", "list"]),
        ("[compare]\ncontrol = trunk", ["line 2", "control = trunk"]),
        ('[compare]\ncontrol = "trunk', ['control = "trunk']),
        ("[compare]".encode("utf-16"), ["UTF-8"]),
        ("", ["empty"]),
    ],
)
def test_a_faulty_plan(refused, save, plan, named):
    save(plan, "spring.toml")
    message = refused("compare", "store", "--plan", "spring.toml")
    assert [word for word in ["spring.toml", *named] if word not in message] == []
