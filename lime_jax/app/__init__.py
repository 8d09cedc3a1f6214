"""The browser app. It holds no science: it edits a stock file, calls the public functions and shows their sections."""
