"""Error rates below the reach of direct sampling, and the lightest failures."""
