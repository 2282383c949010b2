"""The 1-RDM of one particle in three modes, on Google's noisy virtual machine."""

import cirq
import cirq_google
import numpy as np

import fermiscope as fs

q = cirq.LineQubit.range(3)  # LineQubit(j) is mode j, wherever it ends up on the chip.
preparation = cirq.Circuit(cirq.X(q[0]), cirq.SQRT_ISWAP(q[0], q[1]), cirq.SQRT_ISWAP(q[1], q[2]))

engine = cirq_google.engine.create_default_noisy_quantum_virtual_machine(
    "willow_pink", simulator_class=cirq.DensityMatrixSimulator, seed=1
)
plan = fs.plans.matchgate(3, sector=fs.Sector(particles=1), shots=400_000, settings=80, seed=1)
data = fs.run(plan, preparation, engine.get_sampler("willow_pink"))

result = fs.estimate(data)
exact = fs.interop.import_state(preparation.final_state_vector(dtype=complex), "cirq").rdm(1)
for name, rdm in (("raw", result.raw.rdm(1)), (result.mitigation, result.rdm(1))):
    print(f"{name}: largest error {np.abs(rdm.value - exact).max():.3f} ± {rdm.stderr.max():.3f}")
