"""Result records shared by the jobs."""
