def sample(key, problem, settings):
    raise NotImplementedError


def default_blocks(n, s):
    return 1
