"""From an agency's file to a table of regions and a page that can be sent on."""
