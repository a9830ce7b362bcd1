"""What lies behind a `Seeder`: opening, extending, resuming, checkpoints and result files."""
