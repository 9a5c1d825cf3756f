from concurrent.futures import ThreadPoolExecutor

import tvecm_bayes as tb

QUICK = {"log": True, "errors": "normal", "draws": 200, "chains": 2, "random_seed": 7}


def classical(prices, **options):
    return tb.fit_pairs(prices, **{"log": True, "method": "maximum_likelihood"} | options)


class Counting(ThreadPoolExecutor):
    """Notes the pairs that it is sent."""

    def __init__(self, workers=1):
        super().__init__(workers)
        self.pairs = []

    def submit(self, function, job):
        self.pairs += job.pairs.values()
        return super().submit(function, job)
