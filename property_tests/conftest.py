"""Two profiles: `quick` is seeded and runs in CI; `deep` draws 100 times as many fresh examples."""

import os

from hypothesis import HealthCheck, Phase, settings

QUICK_EXAMPLES = 20

common = {"deadline": None, "suppress_health_check": [HealthCheck.too_slow], "print_blob": True}
settings.register_profile("quick", max_examples=QUICK_EXAMPLES, derandomize=True, database=None, **common)
settings.register_profile("deep", max_examples=100 * QUICK_EXAMPLES, derandomize=False, **common)
# A mutant only has to fail; there is no need to shrink the example.
settings.register_profile("mutants", settings.get_profile("quick"), phases=[Phase.generate], report_multiple_bugs=False)
settings.load_profile(os.environ.get("PROPERTY_PROFILE", "quick"))
