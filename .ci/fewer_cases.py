"""A pytest plugin that makes the oracle tests small enough to emulate."""

import hypothesis

EXAMPLES = 6
# Of the cases of these long tests, one in so many is run.
STEPS = {
    "test_narrow_rows_over_many_passes": 3,
    "test_rows_are_those_of_the_oracle": 13,
    "test_rows_are_those_of_the_oracle_however_computed": 9,
    "test_results_are_those_of_the_dense_copy": 9,
    "test_sequences_and_costs_under_each_filter": 9,
}


def pytest_collection_modifyitems(items):
    seen, kept = {}, []
    for item in items:
        if settings := getattr(item.obj, "_hypothesis_internal_use_settings", None):
            fewer = hypothesis.settings(settings, max_examples=EXAMPLES)
            item.obj._hypothesis_internal_use_settings = fewer
        seen[item.originalname] = position = seen.get(item.originalname, -1) + 1
        if position % STEPS.get(item.originalname, 1) == 0:
            kept.append(item)
    items[:] = kept
