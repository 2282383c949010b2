from ._matchgate import matchgate as matchgate
