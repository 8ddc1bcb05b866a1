"""Evolution strategies (Salimans et al.), for a policy whose actions are too many to rank."""
