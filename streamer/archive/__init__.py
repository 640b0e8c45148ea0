"""What is kept on disk, so that history outlives the topics' retention."""
