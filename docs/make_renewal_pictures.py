"""Draw the pictures of the renewal page: python docs/make_renewal_pictures.py"""

import tempfile
from pathlib import Path

from PIL import Image

import epagis
from epagis.studies.renewal.page import ranking_chart
from make_map_pictures import save_small

SAMPLE = Path(__file__).parents[1] / "sample_data"


def main() -> None:
    town = epagis.build(SAMPLE / "town.toml")
    costs = {"budget": 60_000, "repair_cost": 4000, "customer_hour_cost": 10, "repair_duration": "8:00"}
    answer = epagis.plan_renewal(town, SAMPLE / "breaks.csv", SAMPLE / "prices.csv", years=3, **costs)
    with tempfile.TemporaryDirectory() as folder:
        plan, test = Path(folder, "renewal.png"), Path(folder, "renewal-test.png")
        answer.write(plan)
        ranking_chart(answer.layers["ranking_test"]).savefig(test, dpi=110)
        for path in (plan, test):
            save_small(Image.open(path), path.name, 1200)


if __name__ == "__main__":
    main()
