"""Users who download and upload files, come and go, and use the cell that they hear best."""
