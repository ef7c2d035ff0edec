"""The SDP type, its assembly from blocks, and the steps that prepare it for a solver."""
