"""What a landing survey stores, draws and exports."""
