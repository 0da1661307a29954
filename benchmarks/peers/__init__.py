"""What Sojourn is raced against. No numerical code here comes from Sojourn."""
