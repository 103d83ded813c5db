"""Keep a long run on disk, and recognise it again. May use all the other folders of `core`."""
