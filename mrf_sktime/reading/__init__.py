"""From an untidy file or table to a clean frame. All guessing lives here."""
