"""Stand-ins for the providers' services, in this process, under the providers' own classes.

Each function of `SAMPLERS` takes a `Service` and pytest's monkeypatch, and gives a sampler. Called
again, it gives what a new process would have: new objects that reach the same service.
"""

import json
import uuid
from collections import Counter
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest


class Service:
    """Runs jobs at once, bills their shots, and plays the mishaps that a test asks for."""

    def __init__(self):
        self.jobs, self.billed, self.rng = {}, 0, np.random.default_rng(1)
        self.failing = self.lost_answer = self.killed_at = self.killed_waiting = None
        self.outages = 0

    def accept(self, tag, work, name=None, **facts):
        """`work` gives (a result, its shots)."""
        number, name = len(self.jobs), name or str(uuid.uuid4())
        result, shots = (None, 0) if number == self.failing else work()
        self.jobs[name] = SimpleNamespace(name=name, tag=tag, result=result, **facts)
        self.billed += shots
        if number == self.killed_at:
            raise KeyboardInterrupt
        if number == self.lost_answer:
            raise ConnectionResetError("The answer was lost.")
        return name

    def look(self, name):
        if self.killed_waiting is not None and len(self.jobs) > self.killed_waiting:
            self.killed_waiting = None
            raise KeyboardInterrupt
        if self.outages:
            self.outages -= 1
            raise ConnectionError("No route.")
        return self.jobs[name]

    def outcomes(self, circuit, shots):
        """Of a Qiskit circuit with no measurements. Qubit j is bit j."""
        from qiskit.quantum_info import Statevector

        chances = Statevector(circuit).probabilities()
        return self.rng.choice(len(chances), shots, p=chances / chances.sum())


def answer_http(monkeypatch, handle):
    """Every call of `requests` gets handle(method, path, body) as its JSON."""
    import requests

    def send(session, request, **options):
        response = requests.Response()
        path = request.path_url.partition("?")[0].strip("/").split("/")
        found = handle(request.method, path, json.loads(request.body or "null"))
        response.status_code, response._content = 200, json.dumps(found).encode()
        response.request = request
        return response

    monkeypatch.setattr(requests.Session, "send", send)


def ibm(service, monkeypatch, *, mode=None, options=None):
    runtime = pytest.importorskip("qiskit_ibm_runtime", minversion="0.52")
    from ibm_quantum_schemas.common import CompressedTensorModel
    from qiskit_aer import AerSimulator
    from qiskit_ibm_runtime.fake_provider import FakeManilaV2
    from qiskit_ibm_runtime.fake_provider.executor.run_quantum_program import run_quantum_program
    from qiskit_ibm_runtime.quantum_program import params_converters

    def run(params):
        converter = params_converters.QUANTUM_PROGRAM_PARAMS_CONVERTERS[params["schema_version"]]
        program, _ = converter.decoder(converter.model.model_validate(params))
        for item in program.items:
            if hasattr(item, "samplex"):
                item.samplex.finalize()
        items = run_quantum_program(AerSimulator(), program, runtime.SamplerOptions().simulator)
        tensors = [{n: CompressedTensorModel.from_numpy(item[n]) for n in item} for item in items]
        reply = {
            name: params["quantum_program"][name] for name in ("passthrough_data", "semantic_role")
        }
        reply |= {"schema_version": params["schema_version"], "metadata": {"chunk_timing": []}}
        reply["data"] = [
            {"results": {n: t.model_dump(mode="json") for n, t in each.items()}, "metadata": {}}
            for each in tensors
        ]
        return json.dumps(reply), sum(item["c"][..., 0].size for item in items)

    def described(job):
        state = {"status": "Completed" if job.result else "Failed"}
        return {"id": job.name, "state": state, "program": {"id": "executor"}}

    def program_run(params, job_tags, session_id, **others):
        name = service.accept(job_tags[-1], lambda: run(params), session=session_id)
        return {"id": name, "backend": None}

    def jobs_get(job_tags, **others):
        found = [described(job) for job in service.jobs.values() if job.tag in job_tags]
        return {"jobs": found, "count": len(found)}

    client = SimpleNamespace(
        _instance="here",
        program_run=program_run,
        jobs_get=jobs_get,
        job_get=lambda job_id, **others: described(service.look(job_id)),
        job_results=lambda job_id: service.look(job_id).result or "The fridge warmed up.",
        create_session=lambda *arguments: {"id": "a session"},
        cloud_usage=dict,
        backend_status=lambda name: FakeManilaV2().status().to_dict() | {"status_msg": "active"},
    )
    account = object.__new__(runtime.QiskitRuntimeService)
    account._channel, account._active_api_client = "ibm_quantum_platform", client
    account._api_clients, account._get_api_client = {"here": client}, lambda instance: client
    backend = runtime.IBMBackend(FakeManilaV2().configuration(), account, client, "here")
    backend._properties, account.backend = FakeManilaV2().properties(), lambda name: backend
    return runtime.SamplerV2(mode(backend) if mode else backend, options=options)


def serve_ionq(service, monkeypatch):
    from qiskit import QuantumCircuit
    from qiskit.quantum_info import Operator

    def circuit_of(gates, n_qubits):
        circuit = QuantumCircuit(n_qubits)
        for gate in gates:
            name, targets = gate["gate"], gate.get("targets", [gate.get("target")])
            controls = gate.get("controls", [gate["control"]] if "control" in gate else [])
            if name in ("gpi", "gpi2"):
                circuit.r(np.pi / len(name[2:]), 2 * np.pi * gate["phase"], targets[0])
            elif name == "ms":
                turns = QuantumCircuit(2)
                for qubit, phase in enumerate(gate["phases"]):
                    turns.rz(2 * np.pi * phase, qubit)
                circuit.append(Operator(turns).adjoint(), targets)
                circuit.rxx(2 * np.pi * gate["angle"], *targets)
                circuit.append(Operator(turns), targets)
            else:
                names = {"v": "sx", "vi": "sxdg", "si": "sdg", "ti": "tdg", "cnot": "x"}
                angles = [gate["rotation"]] if "rotation" in gate else []
                apply = getattr(circuit, "c" * len(controls) + names.get(name, name))
                apply(*angles, *controls, *targets)
        return circuit

    def run(body):
        shots, given = int(body["shots"]), body["input"]
        assert shots <= 10_000
        circuits = [circuit_of(each["circuit"], given["qubits"]) for each in given["circuits"]]
        counts = [Counter(service.outcomes(circuit, shots).tolist()) for circuit in circuits]
        shares = {f"child {i}": {k: n / shots for k, n in c.items()} for i, c in enumerate(counts)}
        return shares, shots * len(counts)

    def described(job):
        return {
            **{key: job.body[key] for key in ("name", "metadata", "backend")},
            "id": job.name,
            "status": "completed" if job.result else "failed",
            "child_job_ids": list(job.result or []),
            "stats": {"qubits": job.body["input"]["qubits"]},
            "results": {"probabilities": {"url": f"/v0.4/jobs/{job.name}/results/probabilities"}},
        }

    def handle(method, path, body):
        if "jobs" not in path:
            return {"qubits": 11}
        name, *rest = path[path.index("jobs") + 1 :] or [None]
        if method == "POST":
            return {"id": service.accept(body["name"], lambda: run(body), body=body)}
        if name is None:
            return {"jobs": list(map(described, service.jobs.values()))}
        return service.look(name).result if rest else described(service.look(name))

    answer_http(monkeypatch, handle)


def ionq(service, monkeypatch, gateset="qis"):
    provider = pytest.importorskip("qiskit_ionq")
    serve_ionq(service, monkeypatch)
    account = provider.IonQProvider("no token", "http://service.invalid/v0.4")
    return account.get_backend("qpu.aria-1", gateset=gateset)


def cirq_ionq(service, monkeypatch):
    provider = pytest.importorskip("cirq_ionq")
    serve_ionq(service, monkeypatch)
    return provider.Service("http://service.invalid/v0.4", "no key").sampler("qpu")


def iqm(service, monkeypatch):
    provider = pytest.importorskip("iqm.qiskit_iqm")
    from iqm.iqm_client import IQMClient
    from iqm.iqm_server_client import iqm_server_executor as server
    from qiskit import QuantumCircuit

    fake = provider.IQMFakeAdonis()

    def run(definition):
        reply = []
        for sent in definition.circuits:
            circuit, keys = QuantumCircuit(fake.num_qubits), {}
            for step in sent.instructions:
                qubits = list(map(fake.qubit_name_to_index, step.locus))
                if step.name == "prx":
                    circuit.r(step.args["angle"], step.args["phase"], *qubits)
                elif step.name == "measure":
                    keys[step.args["key"]] = qubits[0]
                else:
                    {"cz": circuit.cz, "barrier": circuit.barrier}[step.name](*qubits)
            found = service.outcomes(circuit, definition.shots)[:, None]
            reply.append({key: (found >> qubit & 1).tolist() for key, qubit in keys.items()})
        return reply, definition.shots * len(reply)

    class Executor(server.IQMServerExecutor):
        def _submit_job(self, *, json_data, **others):
            sent = server.CircuitJobDefinition.model_validate_json(json_data)
            name = service.accept(sent.circuits[0].name, lambda: run(sent), sent=sent)
            return self.described(name, "waiting")

        def described(self, name, status):
            return server.JobData(id=name, type="circuit", status=status)

        def get_job(self, job_id):
            is_good = service.look(str(job_id)).result
            return self.described(job_id, "completed" if is_good else "failed")

        def get_job_payload(self, job_id, job_type):
            return service.look(str(job_id)).sent

        def get_artifact_measurements(self, job_id):
            return service.look(str(job_id)).result

    http = SimpleNamespace(quantum_computer="adonis", serialize_model=lambda m: m.model_dump_json())
    storage = SimpleNamespace(get_dynamic_quantum_architecture=lambda name: fake.architecture)
    return provider.IQMBackend(IQMClient(executor=Executor(http), storage=storage))


def braket(service, monkeypatch):
    provider = pytest.importorskip("qiskit_braket_provider")
    from braket.aws import AwsDevice, AwsSession
    from braket.default_simulator import StateVectorSimulator
    from braket.schema_common import BraketSchemaBase

    simulator = StateVectorSimulator()

    def run(action, shots):
        program = BraketSchemaBase.parse_raw_schema(action)
        if not hasattr(program, "programs"):
            return simulator.run(program, shots=shots).json(), shots
        assert len(program.programs) <= 100 and shots <= 200_000
        return simulator.run(program, shots=shots).json(), shots

    class Session:
        """It has no account, and looks for none."""

        region = "nowhere"
        braket_client = SimpleNamespace(
            get_paginator=lambda name: SimpleNamespace(paginate=lambda filters: [listed()])
        )

        def get_device(self, arn):
            facts = {"deviceName": "SV1", "deviceType": "SIMULATOR", "deviceStatus": "ONLINE"}
            return facts | {"deviceCapabilities": simulator.properties.json()}

        def add_braket_user_agent(self, name):
            pass

        def default_bucket(self):
            return "bucket"

        def create_quantum_task(self, action, shots, tags, **others):
            kind = json.loads(action)["braketSchemaHeader"]["name"]
            return service.accept(tags["fermiscope"], lambda: run(action, shots), kind=kind)

        def get_quantum_task(self, arn):
            job = service.look(arn)
            return {
                "status": "COMPLETED" if job.result else "FAILED",
                "actionMetadata": {"actionType": job.kind},
                "outputS3Bucket": "bucket",
                "outputS3Directory": arn,
            }

        def retrieve_s3_object_body(self, bucket, key):
            return service.look(key.partition("/")[0]).result

    def listed():
        jobs = service.jobs.values()
        return {
            "quantumTasks": [
                {"quantumTaskArn": j.name, "tags": {"fermiscope": j.tag}} for j in jobs
            ]
        }

    monkeypatch.setattr(AwsSession, "__init__", lambda *_, **__: pytest.fail("A real session."))
    monkeypatch.setattr(AwsSession, "copy_session", lambda session, **options: session)
    device = AwsDevice("arn:aws:braket:::device/quantum-simulator/amazon/sv1", Session())
    return provider.BraketAwsBackend(device=device)


def quantinuum(service, monkeypatch):
    provider = pytest.importorskip("pytket.extensions.quantinuum")
    from pytket import OpType
    from pytket.backends.backendresult import BackendResult
    from pytket.extensions.qiskit import tk_to_qiskit
    from pytket.extensions.qiskit.tket_backend import TketBackend
    from pytket.utils.outcomearray import OutcomeArray

    def run(circuit, shots):
        reads = {bit: qubit.index[0] for qubit, bit in circuit.qubit_to_bit_map.items()}
        found = service.outcomes(tk_to_qiskit(circuit).remove_final_measurements(False), shots)
        table = found[:, None] >> np.array(list(reads.values())) & 1
        return BackendResult(shots=OutcomeArray.from_readouts(table), c_bits=list(reads)), shots

    class Backend(provider.QuantinuumBackend):
        def process_circuits(self, circuits, n_shots):
            self._check_all_circuits(circuits)
            return [service.accept(None, lambda c=c: run(c, n_shots)) for c in circuits]

        def get_result(self, handle):
            if service.jobs[handle].result is None:
                raise RuntimeError("An ion was lost.")
            return service.jobs[handle].result

    # The data that come with the library are for compiling, and leave out what is no gate.
    gates = provider.H2.gate_set | {OpType.Measure, OpType.Barrier}
    return TketBackend(Backend("H2-1", data=replace(provider.H2, gate_set=gates)))


def google(service, monkeypatch):
    provider = pytest.importorskip("cirq_google")
    import cirq

    class Simulator(cirq.Simulator):
        def run_batch(self, programs, params_list, repetitions):
            if (result := service.look(self.current).result) is None:
                raise RuntimeError("The fridge warmed up.")
            return [result]

    class Processor(provider.engine.SimulatedLocalProcessor):
        def run_sweep(self, program, *, program_id, params, repetitions, **others):
            def run():
                self.get_device().validate_circuit(program)
                results = cirq.Simulator(seed=len(service.jobs)).run_sweep(
                    program, params, repetitions
                )
                return results, repetitions * len(results)

            self._sampler = Simulator()
            self._sampler.current = program_id
            job = super().run_sweep(
                program, program_id=program_id, params=params, repetitions=repetitions, **others
            )
            service.accept(program_id, run, program_id)
            return job

    if not hasattr(service, "processor"):
        device = provider.engine.create_device_from_processor_id("willow_pink")
        service.processor = Processor(processor_id="willow", device=device)
    return provider.ProcessorSampler(processor=service.processor)


def aqt(service, monkeypatch):
    provider = pytest.importorskip("cirq_aqt")
    from qiskit import QuantumCircuit

    def run(sent):
        circuit, shots = QuantumCircuit(sent["number_of_qubits"]), sent["repetitions"]
        for gate in sent["quantum_circuit"][:-1]:
            angles = [np.pi * gate[name] for name in ("theta", "phi") if name in gate]
            assert 0 <= gate.get("theta", 0) <= 1
            apply = getattr(circuit, gate["operation"].lower())
            apply(*angles, *gate.get("qubits", [gate.get("qubit")]))
        found = service.outcomes(circuit, shots)[:, None] >> np.arange(circuit.num_qubits) & 1
        return found.tolist(), shots

    def handle(method, path, body):
        if method == "POST":
            name = service.accept(None, lambda: run(body["payload"]["circuits"][0]))
            return {"job": {"job_id": name}, "response": {"status": "queued"}}
        result = service.jobs[path[-1]].result
        return {"response": {"status": "finished" if result else "error", "result": {"0": result}}}

    answer_http(monkeypatch, handle)
    return provider.AQTSampler("space", "trap", "no token", "http://service.invalid/")


SAMPLERS = {
    "ibm": ibm,
    "ionq": ionq,
    "ionq-native": lambda *arguments: ionq(*arguments, "native"),
    "iqm": iqm,
    "braket": braket,
    "quantinuum": quantinuum,
    "google": google,
    "cirq-ionq": cirq_ionq,
    "aqt": aqt,
}
