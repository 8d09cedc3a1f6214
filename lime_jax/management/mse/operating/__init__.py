"""The age-structured, two-area operating model that rules are tested on."""
