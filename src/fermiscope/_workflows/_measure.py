"""`measure`: from a circuit and a noisy machine to the values that a noiseless one would give."""

from __future__ import annotations

from os import PathLike
from typing import Any

from numpy.typing import ArrayLike

from fermiscope._devices._execute import machine_of
from fermiscope._simulate.rehearsal._sampler import require_rehearsable
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.progress import shown_on_a_terminal
from fermiscope._workflows.measuring._campaign import Campaign
from fermiscope._workflows.measuring._request import Request
from fermiscope._workflows.measuring._to_error import run_to_error
from fermiscope.noise._device import Device
from fermiscope.plans._core._plan import Plan


@shown_on_a_terminal()
def measure(
    hamiltonian: object,
    preparation: Any,
    sampler: Any,
    *,
    shots: int | None = None,
    error: float | None = None,
    method: str | Plan | None = None,
    gate_mitigation: object = "auto",
    qubits: Any = None,
    folder: str | PathLike[str] | None = None,
    seed: int | None = None,
    values: ArrayLike | None = None,
    **options: Any,
) -> Any:
    """Measure the state that a circuit prepares on a noisy machine, and remove the noise.

    It chooses the settings, runs the circuit beside its twin (see `fs.mitigate.Twin`) and a
    calibration of the readout, and combines them. Two-qubit gates are Pauli-twirled, and shots are
    post-selected where the circuit's gates prove that it keeps the numbers of electrons. The
    circuit is never simulated, so all of this works at any size.

    Args:
        hamiltonian: whose energy the shots are spent on.
        preparation: a circuit that makes the state from |0…0⟩, with qubit p for mode p: one of
            ours, of Qiskit or of Cirq, OpenQASM text or the path of such a file. One that is
            already transpiled keeps its gates and qubits. A list of them is one experiment.
        sampler: a Qiskit sampler or backend, a Cirq sampler, or an `fs.noise.Device` to rehearse.
        shots: the total over all arms and preparations. With `error`, the most to spend.
        error: go on until the energy's `.error` is this small, with at most 1e9 shots by default.
        method: a name from `fs.plans`, or a Plan whose settings to use. By default the cheapest
            for the energy on this machine, by the forecast that `fs.compare` shows. For whole RDMs
            use "matchgate".
        gate_mitigation: a name, or an object of `fs.mitigate` with options. "auto" is "twin", or
            with a warning a Clifford twin or "zne" for a circuit that has no Gaussian twin.
        qubits: the physical qubits, as for `run`. By default they are chosen from the calibration.
        folder: where every job is saved. Calling again with it takes only the missing shots, and
            adds rounds if `shots` or `error` now ask for more.
        seed: for the design, the twirls and a rehearsal.
        values: for a parametrized circuit, a row of values for each preparation.
        **options: for the method, such as `observables=` of `fs.plans.tailored`.

    Returns:
        A `Result`, or a list with one for each preparation if a list or `values` was given. Its
        answers have a statistical `.stderr`, a `.systematic` error for the bias that may remain,
        and `.error` for both. `result.steps` holds the Result after each step of mitigation.

    Raises:
        FermiscopeError: before any shot, if the circuit has the wrong width, the shots are too few
            for the arms, the mitigation does not apply, or the folder is of another experiment.
            Without a folder, a later error has the attributes `shots`, with those so far by the
            name of their arm, and `job_ids`, with the jobs still out.

    Example:
        >>> import fermiscope as fs
        >>> ham = fs.hubbard(2)
        >>> hops = [("xx+yy", 0, 1, 1.5, 1.5), ("xx+yy", 2, 3, 1.5, 1.5)]
        >>> gates = [("x", 0), ("x", 2), *hops, ("cp", 0, 2, 0.4), ("cp", 1, 3, 0.4)]
        >>> circuit = fs.Circuit.from_gates(gates, n_qubits=4)
        >>> device = fs.noise.Device(pair=0.003, readout=0.01)
        >>> result = fs.measure(ham, circuit, device, shots=200_000, seed=1)
        >>> list(result.steps)
        ['raw', 'readout', 'twin']
        >>> bool(result.expectation(ham).error < 0.05)
        True
    """
    if shots is None and error is None:
        raise FermiscopeError("Give shots, the total to spend, or the error to reach.")
    machine = machine_of(sampler)  # What is no sampler is refused before the design.
    given = preparation if isinstance(preparation, list | tuple) else [preparation]
    request = Request.checked(
        hamiltonian,
        given,
        values=values,
        shots=shots,
        error=error,
        method=method,
        gate_mitigation=gate_mitigation,
        machine=machine,
        device=sampler if isinstance(sampler, Device) else None,
        qubits=qubits,
        seed=seed,
        options=options,
    )
    if request.device is not None:
        require_rehearsable(request.device, request.hamiltonian.n_modes)
    campaign = Campaign.of(request, folder)
    with campaign.accounting():
        if request.error is not None:
            run_to_error(campaign, machine, request.qubits, request.error, request.shots, request)
        else:
            assert request.shots is not None
            campaign.fill_up(request.shots)
            campaign.run(machine, request.qubits)
        results = campaign.results()
    return results if given is preparation or values is not None else results[0]
