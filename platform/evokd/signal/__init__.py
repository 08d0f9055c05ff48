"""The one signal path: filtering, channel matching, epoching, scaling and the epoch store."""
