"""Head models and cortical meshes from other programs."""
