from app.rulesets import defaults
from app.rulesets import service as rulesets
from app.rulesets.schemas import RulesetIn
from tests.alarms.bench import NURSE


def test_a_later_release_offers_what_it_added_or_changed_until_that_has_been_active(
    bench, monkeypatch
):
    def activate(patterns):
        version = rulesets.create(bench.db, RulesetIn(patterns=patterns), NURSE)
        rulesets.activate(bench.db, version.id, None, NURSE)

    def offered():
        return [(o.name, o.before, o.edited) for o in defaults.not_yet_taken(bench.db)]

    kept, edited, removed, *rest = defaults.patterns()
    ours = edited.model_copy(update={"description": "Ours"})
    activate([kept, ours, *rest])
    assert offered() == []

    later = [p.model_copy(update={"description": "Later"}) for p in (kept, edited, removed)]
    later.append(kept.model_copy(update={"name": "brought-by-a-release"}))
    monkeypatch.setattr(defaults, "patterns", lambda: [*later, *rest])
    assert offered() == [
        (kept.name, kept, False),
        (edited.name, ours, True),
        ("brought-by-a-release", None, False),
    ]
    activate(later)
    activate([kept])
    assert offered() == []
