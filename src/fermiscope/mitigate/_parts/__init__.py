"""What the gate mitigations are built from: training circuits, noise models and plans."""
