"""What several tests share: small models, EPANET's answers, and other programs' ways into our files."""

from pathlib import Path

TESTS = Path(__file__).parents[1]
SAMPLE = TESTS.parent / "sample_data"
