"""One person with a Muse, whose channels reach no encoder: calibrate on the first day, test on the second."""

import json

from people import People, changes, parser, table

from evokd.evaluation.baselines import BASELINES
from evokd.evaluation.decoders import served
from evokd.evaluation.protocols import across_days
from evokd.recipes.catalogue import load_recipe

if __name__ == "__main__":
    options = parser(__doc__).parse_args()
    (recordings,) = People(options.data / "oddball", options.cache).recordings.values()
    ours = served(None, load_recipe("oddball").updated(changes(options)).calibration)
    division, decoders = across_days(recordings), BASELINES["oddball"] | {"evokd": ours}
    results = {name: division.run(decoder).auc for name, decoder in decoders.items()}
    rows = [[name, f"{area:.3f}"] for name, area in results.items()]
    print(json.dumps(results, indent=1) if options.json else table(["Decoder", "AUC"], rows))
