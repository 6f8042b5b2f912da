"""The mathematics: local fits, consensus rules, central references and asymptotics."""
