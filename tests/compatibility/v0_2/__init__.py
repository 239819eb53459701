"""What users of version 0.2.0 (commit 65b7d1c) rely on."""
