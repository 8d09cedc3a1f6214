import pytest

import lime_jax as lj

LIFE = {"linf": 60, "k": 0.2, "m": 0.3, "maturity_l50": 30, "maturity_l95": 35}


@pytest.fixture
def read(tmp_path):
    """A stock from file contents. A keyword with a line break is a file; the others are keys of [data]."""

    def read(lengths=None, life=LIFE, **data):
        for kind, contents in ({"lengths": lengths} | data).items():
            if isinstance(contents, bytes) or (isinstance(contents, str) and "\n" in contents):
                data[kind] = tmp_path / f"{kind}.csv"
                data[kind].write_bytes(contents if isinstance(contents, bytes) else contents.encode())
        return lj.Stock(life_history=life, data=data)

    return read


@pytest.fixture
def fish():
    """A stock's counts as {(year, lower edge, upper edge): fish}, over all seasons and fleets."""

    def fish(stock):
        lengths = stock.observations.lengths
        counts, edges = lengths.counts.sum(axis=(1, 2)), lengths.edges.round(6).tolist()
        return {
            (int(stock.years[y]), edges[b], edges[b + 1]): round(float(counts[y, b]), 6)
            for y, b in zip(*counts.nonzero(), strict=True)
        }

    return fish
