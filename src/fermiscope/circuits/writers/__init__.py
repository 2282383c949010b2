"""Gate lists for Qiskit and Cirq, as OpenQASM, and as a text diagram."""
