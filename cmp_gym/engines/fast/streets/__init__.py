"""Vector kernels for generated roads with identical drivers, who never change lanes or give way."""
