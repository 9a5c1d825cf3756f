from tvecm_bayes.core.parallel import Workers


def test_the_default_cores_keep_to_a_containers_quota(monkeypatch):
    from joblib.externals.loky.backend import context

    monkeypatch.setattr(context, "_cpu_count_cgroup", lambda _: 1)
    assert (Workers().cores, Workers(3).cores) == (1, 3)
