"""The island-model genetic algorithm that every model shares."""
