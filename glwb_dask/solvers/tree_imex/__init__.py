"""The backward solve on a Hull–White tree and a log-account grid."""
