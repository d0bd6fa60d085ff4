"""Why a forecast went wrong, and how its errors grow."""
