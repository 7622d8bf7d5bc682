"""The default method: polynomials on a mesh that follows the characteristics that matter."""
